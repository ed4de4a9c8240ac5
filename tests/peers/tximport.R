# Simulates transcripts' estimates, and stores them with tximport's sums for each gene. Run in this folder.
library(tximport)
set.seed(1)
gene <- rep(sprintf("ENSG%011d.1", 1:8), c(1, 2, 3, 4, 2, 3, 2, 3))
name <- sprintf("ENST%011d.%d", seq_along(gene), 1 + seq_along(gene) %% 3)
samples <- c("a1", "a2", "b1", "b2")
size <- round(runif(length(gene), 400, 5000))
estimates <- do.call(rbind, lapply(samples, function(sample) {
  counts <- round(rlnorm(length(gene), 4, 1.5) * rbinom(length(gene), 1, 0.85), 3)
  counts[gene == gene[2]] <- 0                              # expressed nowhere
  if (sample == "a2") counts[gene == gene[4]] <- 0          # absent from one sample
  effective <- round(size * runif(length(gene), 0.7, 1), 3)
  tpm <- round(1e6 * (counts / effective) / sum(counts / effective), 6)
  data.frame(sample, name, gene, size, effective, tpm, counts)
}))
estimates <- estimates[order(estimates$sample, match(estimates$name, rev(name))), ]
write.csv(estimates, "tximport_transcripts.csv", row.names = FALSE, quote = FALSE)

files <- sapply(samples, function(sample) {
  rows <- estimates[estimates$sample == sample, c("name", "size", "effective", "tpm", "counts")]
  file <- tempfile()
  write.table(setNames(rows, c("Name", "Length", "EffectiveLength", "TPM", "NumReads")), file,
              sep = "\t", quote = FALSE, row.names = FALSE)
  file
})
map <- data.frame(name, gene)[-c(7, 20), ]                  # two transcripts have no gene
run <- function(...) tximport(files, "salmon", tx2gene = map, dropInfReps = TRUE, importer = read.delim, ...)
results <- list(
  no = run()$counts, tpm = run()$abundance, length = run()$length,
  scaledTPM = run(countsFromAbundance = "scaledTPM")$counts,
  lengthScaledTPM = run(countsFromAbundance = "lengthScaledTPM")$counts
)
stacked <- do.call(rbind, lapply(names(results), function(what) {
  data.frame(what, gene = rownames(results[[what]]), results[[what]])
}))
write.csv(stacked, "tximport_genes.csv", row.names = FALSE, quote = FALSE)
