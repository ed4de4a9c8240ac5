# Simulates counts, and stores them with edgeR's filter, TMM factors and log-CPM. Run in this folder.
library(edgeR)
set.seed(1)
study <- function(n_features, group, level, spread) {
  n <- length(group)
  mean <- outer(rlnorm(n_features, level, spread), runif(n, 0.4, 2.5))
  mean[1:15, group == "treated"] <- 6 * mean[1:15, group == "treated"]
  list(counts = matrix(rnbinom(length(mean), mu = mean, size = 8), ncol = n), group = group)
}
studies <- list(
  small = study(200, rep(c("control", "treated"), c(3, 5)), 3, 2),
  large = study(100, rep(c("control", "treated"), c(14, 16)), 2.5, 1.5),
  tied = study(300, rep(c("control", "treated"), 3), 1.8, 0.4),
  fractional = study(150, rep(c("control", "treated"), 4), 3, 2)
)
studies$fractional$counts <- round(studies$fractional$counts * runif(1200, 0.8, 1.2), 2)
studies$fractional$age <- c(31, 45, 52, 38, 60, 47, 29, 55)
out <- lapply(studies, function(s) {
  design <- cbind(1, s$group == "treated", s$age)
  kept <- filterByExpr(s$counts, design)
  y <- calcNormFactors(DGEList(s$counts)[kept, , keep.lib.sizes = FALSE])
  list(counts = s$counts, design = design, kept = kept, factors = y$samples$norm.factors,
       unfiltered_factors = calcNormFactors(s$counts), log_cpm = cpm(y, log = TRUE)[1:20, ])
})
sparse <- matrix(rpois(1600, 0.2) * rpois(1600, 9), ncol = 8)  # most upper quartiles are zero
sparse[, 1] <- rpois(200, 5) + 1
out$sparse <- list(counts = sparse, unfiltered_factors = calcNormFactors(sparse))

json <- function(x) {
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '":', sapply(x, json), collapse = ",\n"), "}"))
  items <- if (is.matrix(x)) apply(x, 1, json) else sprintf("%.10g", as.numeric(x))
  paste0("[", paste(items, collapse = ","), "]")
}
writeLines(json(out), "edger_counts.json")
