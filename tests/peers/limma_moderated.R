# Writes limma_moderated.csv: seeded data, and limma's p-values for it. Run from this folder.
library(limma)
set.seed(1)
m <- 60
design <- cbind(1, rep(0:1, each = 4), c(3, 1, 4, 1, 5, 9, 2, 6))
means <- runif(m, 2, 12)
noise <- matrix(rnorm(m * 8), m)
varied <- round(means + noise * sqrt(5 / rchisq(m, 5)) * 4 / means + outer(1:m <= 10, design[, 2]), 3)
holes <- replace(varied, sample(m * 8, 70), NA)
holes[1, ] <- replace(varied[1, ], 1:4, NA)           # one group is lost
holes[2, ] <- replace(varied[2, ], c(3, 4, 6:8), NA)  # no residual degrees of freedom
residuals <- t(lm.fit(design, t(noise))$residuals)
alike <- round(means + noise - residuals + residuals / sqrt(rowMeans(residuals^2)), 3)  # infinite prior df
sets <- list(varied = varied, holes = holes, alike = alike, few = varied[1:12, ], five = varied[1:5, ])

tables <- lapply(names(sets), function(name) {
  fit <- suppressWarnings(lmFit(sets[[name]], design))
  p <- function(trend) signif(eBayes(fit, trend = trend)$p.value[, 2], 12)
  data.frame(set = name, x = sets[[name]], plain = p(FALSE), trend = p(TRUE))
})
write.csv(do.call(rbind, tables), "limma_moderated.csv", row.names = FALSE, quote = FALSE)
cat("limma", format(packageVersion("limma")), "\n")
