# R's glasso on the correlations of the first 40 Golub genes. From the project's root: Rscript tests/peers/glasso.R
values <- read.csv("transposable_core/datasets/golub.csv.gz")[1:40, -(1:2)]
S <- cor(t(values))
rows <- list()
for (penalty in c(0.1, 0.4)) for (diagonal in c(TRUE, FALSE)) {
  precision <- glasso::glasso(S, penalty, penalize.diagonal = diagonal, thr = 1e-10)$wi
  at <- which(precision != 0 & upper.tri(precision, diag = TRUE), arr.ind = TRUE)
  rows[[length(rows) + 1]] <- data.frame(penalty, diagonal, at - 1, value = signif(precision[at], 9))
}
write.csv(do.call(rbind, rows), "tests/peers/glasso.csv", row.names = FALSE)
