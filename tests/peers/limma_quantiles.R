# Makes limma_quantiles.csv: limma's quantile normalisation of values with ties and missing cells.
# Run it from this folder: Rscript limma_quantiles.R
set.seed(1)
given <- round(matrix(rnorm(160, 8, 2), 40) * rep(c(1, 1.2, 0.9, 1), each = 40), 1)
given[sample(40, 9), 2] <- NA
given[sample(40, 3), 3] <- NA
normalized <- limma::normalizeQuantiles(given)
colnames(given) <- paste0("given", 1:4)
colnames(normalized) <- paste0("normalized", 1:4)
write.csv(cbind(given, normalized), "limma_quantiles.csv", row.names = FALSE)
