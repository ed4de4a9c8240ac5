# Writes limma_treat.csv: a seeded study with missing cells, limma's intervals, and treat's tests. Run from this folder.
library(limma)
set.seed(2)
group <- rep(0:1, each = 5)
batch <- rep(0:1, 5)
m <- 60
values <- 8 + rnorm(m) + matrix(rnorm(m * 10), m) * sqrt(1 / rchisq(m, 4)) + outer(rnorm(m), group)
values <- round(values, 3)
values[cbind(1:8, c(1:4, 7:10))] <- NA

fit <- lmFit(values, model.matrix(~ batch + group))
top <- topTable(eBayes(fit), "group", number = Inf, sort.by = "none", confint = TRUE)
tested <- function(...) topTreat(treat(fit, ...), "group", number = Inf, sort.by = "none")[c("t", "P.Value", "adj.P.Val")]
answers <- data.frame(top[c("CI.L", "CI.R", "AveExpr")], one = tested(lfc = 1), trend = tested(lfc = 0.3, trend = TRUE))
write.csv(data.frame(x = values, signif(answers, 10)), "limma_treat.csv", row.names = FALSE, quote = FALSE, na = "")
cat("limma", format(packageVersion("limma")), "\n")
