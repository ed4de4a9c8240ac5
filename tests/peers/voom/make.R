# Simulates counts, and stores them with limma's voom, as tables and as R objects. Run in this folder.
library(edgeR)
set.seed(1)
group <- factor(rep(c("control", "treated"), each = 5))
samples <- data.frame(group, donor = rep(letters[1:5], 2), row.names = paste0("s", 1:10))
mean <- outer(rlnorm(300, 3.5, 1.8), exp(runif(10, -2, 1.5)))
mean[1:30, group == "treated"] <- 4 * mean[1:30, group == "treated"]
size <- rep(c(15, 15, 2, rep(15, 7)), each = 300) * rlnorm(300, 0, 0.7)  # the third sample is noisy
counts <- matrix(rnbinom(3000, mu = mean, size = size), 300, dimnames = list(paste0("g", 1:300), rownames(samples)))
counts[299:300, ] <- 0L
plain <- model.matrix(~group, samples)
paired <- model.matrix(~ group + donor, samples)

normalised <- function(design) {
  calcNormFactors(DGEList(counts, samples = samples)[filterByExpr(counts, design), , keep.lib.sizes = FALSE])
}
p_values <- function(v) eBayes(lmFit(v, v$design))$p.value[, 2][rownames(counts)]

own <- calcNormFactors(DGEList(counts, samples = samples), method = "upperquartile")
elist <- voom(normalised(plain), plain)
reml <- voomWithQualityWeights(normalised(plain), plain, method = "reml", tol = 1e-18, maxiter = 500)
p <- cbind(
  plain = p_values(elist),
  paired = p_values(voom(normalised(paired), paired)),
  unfiltered = p_values(voom(calcNormFactors(DGEList(counts)), plain)),
  own_factors = p_values(voom(own[filterByExpr(own, plain), ], plain)),
  quality = p_values(reml)
)
rownames(p) <- rownames(counts)
samples$reml <- reml$targets$sample.weights
samples$gene_by_gene <- voomWithQualityWeights(normalised(plain), plain)$targets$sample.weights

write.csv(counts, "counts.csv", quote = FALSE)
write.csv(samples, "samples.csv", quote = FALSE)
write.csv(signif(p, 9), "p_values.csv", quote = FALSE)
saveRDS(own, "dgelist.rds")
saveRDS(elist, "elist.rds")
