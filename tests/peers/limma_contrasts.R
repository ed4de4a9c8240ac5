# Writes limma_contrasts.csv: a seeded, unbalanced study, and limma's answers to contrasts in it. Run from this folder.
library(limma)
library(splines)
set.seed(1)
strain <- factor(rep(c("wt", "mut"), c(13, 14)), c("wt", "mut"))
drug <- factor(rep(c("none", "low", "high"), 9), c("none", "low", "high"))
sex <- factor(rep(c("f", "f", "m", "m"), length.out = 27))
time <- (1:27 * 7) %% 29 + 0.5
m <- 30
values <- round(8 + matrix(rnorm(m * 27), m) * sqrt(4 / rchisq(m, 4)) + outer(rnorm(m), strain == "mut" & drug == "high"), 3)

answers <- list()
keep <- function(name, fit, coef = colnames(fit$coefficients)) {
  top <- topTable(eBayes(fit), coef = coef, number = Inf, sort.by = "none")
  if (length(coef) == 1) answers[[paste0(name, ".log_fc")]] <<- top$logFC
  answers[[paste0(name, ".statistic")]] <<- if (length(coef) == 1) top$t else top$F
  answers[[paste0(name, ".p_value")]] <<- top$P.Value
}
of_levels <- function(design, ...) contrasts.fit(lmFit(values, design), makeContrasts(..., levels = design))

cells <- model.matrix(~ 0 + interaction(strain, drug) + time)
colnames(cells) <- c(levels(interaction(strain, drug)), "time")
keep("simple", of_levels(cells, mut.high - mut.none))
keep("simple_joint", of_levels(cells, mut.high - mut.none, mut.low - mut.none))
keep("simple_sum", of_levels(cells, (wt.low + wt.high) / 2 - wt.none))
keep("interaction_joint", lmFit(values, model.matrix(~ time + strain * drug)), 6:7)
keep("interaction", lmFit(values, model.matrix(~ strain * sex)), 4)
keep("slopes", lmFit(values, model.matrix(~ strain * time)), 4)
means <- model.matrix(~ 0 + drug + sex)
keep("sum", of_levels(means, 2 * drughigh - druglow - drugnone))
keep("rest", of_levels(means, druglow - (drughigh + drugnone) / 2))
keep("factor", lmFit(values, model.matrix(~ sex + drug)), 3:4)
keep("spline", lmFit(values, model.matrix(~ sex + bs(time, df = 4))), 3:6)
keep("curves", lmFit(values, model.matrix(~ strain * bs(time, df = 3))), 6:8)
keep("square", lmFit(values, model.matrix(~ time + I(time^2))), 3)
keep("logarithm", lmFit(values, model.matrix(~ sex + log(time))), 3)
write.csv(data.frame(x = values, signif(data.frame(answers), 10)), "limma_contrasts.csv", row.names = FALSE, quote = FALSE)
cat("limma", format(packageVersion("limma")), "\n")
