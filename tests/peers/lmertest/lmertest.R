# Writes a seeded sheet, values and weights, and lmerTest's fit of several designs to each feature. Run from this folder.
library(lmerTest)
set.seed(3)
sheet <- expand.grid(month = c(0, 3, 6, 12), subject = sprintf("p%02d", 1:18))
person <- as.integer(sheet$subject)
sheet$arm <- c("a", "b")[person %% 2 + 1]
sheet$site <- paste0("c", (person - 1) %/% 3)
sheet$dose <- c("high", "low", "none")[person %% 3 + 1]
sheet$batch <- paste0("r", sample(5, nrow(sheet), replace = TRUE))
sheet$rin <- round(rnorm(nrow(sheet), 7), 1)
sheet$phase <- ifelse(sheet$month < 6, "early", "late")
sheet <- sheet[-sample(nrow(sheet), 11), ]
n <- nrow(sheet)
m <- 12
draw <- function(column, sd) rnorm(nlevels(factor(column)), 0, sd)[factor(column)]
# Some standard deviations are zero, so that some fits end on the boundary.
size <- function() rexp(1) * (runif(1) > 0.25)
values <- round(replicate(m, with(sheet,
  8 + draw(subject, size()) + draw(site, size()) + draw(batch, size()) + draw(subject, size() / 10) * month +
    0.05 * month * (arm == "b") + rnorm(n, 0, 0.6))), 3)
values[cbind(sample(n, 24), 9:12)] <- NA
weights <- round(matrix(rlnorm(n * m, 0, 0.6), n), 2)
write.csv(data.frame(sheet, y = values, w = weights), "study.csv", row.names = FALSE, quote = FALSE, na = "")

cases <- list(
  crossed = list("~ arm + rin + (1|subject) + (1|batch)", "armb"),
  nested = list("~ arm + month + (1|site/subject)", "armb"),
  three_terms = list("~ arm + phase + (1|site) + (1|subject) + (1|batch)", "phaselate"),
  slopes = list("~ arm * month + (month|subject)", "armb:month"),
  uncorrelated = list("~ arm * month + (month||subject)", "armb:month"),
  slopes_crossed = list("~ arm + month + (month|site) + (1|subject) + (1|batch)", "month"),
  factor_slopes = list("~ phase + (phase|subject)", "phaselate"),
  joint = list("~ dose + month + (1|subject) + (1|batch)", c("doselow", "dosenone")),
  weighted = list("~ arm + rin + (1|subject) + (1|batch)", "armb")
)
tight <- function(optimizer, ...) lmerControl(optimizer = optimizer, optCtrl = list(...), check.conv.singular = "ignore")
rows <- list()
for (case in names(cases)) for (i in seq_len(m)) {
  data <- data.frame(sheet, y = values[, i], w = if (case == "weighted") weights[, i] else 1)
  data <- data[!is.na(data$y), ]
  data$w <- data$w / mean(data$w)
  # At its default tolerance lme4 stops early, and an optimiser can stick at a bound. So the best of three is kept.
  controls <- list(tight("bobyqa", rhoend = 1e-10), tight("nloptwrap", xtol_abs = 1e-12, ftol_abs = 1e-14, xtol_rel = 0),
                   tight("Nelder_Mead", FtolAbs = 1e-13, XtolRel = 1e-10, maxfun = 1e5))
  fits <- lapply(controls, function(control) suppressWarnings(
    do.call(lmer, list(as.formula(paste("y", cases[[case]][[1]])), data, weights = data$w, control = control))))
  fit <- fits[[which.min(round(sapply(fits, REMLcrit), 8))]]
  L <- diag(length(fixef(fit)))[match(cases[[case]][[2]], names(fixef(fit))), , drop = FALSE]
  found <- if (nrow(L) > 1) {
    with(contest(fit, L), c(statistic = `F value`, df = DenDF, p_value = `Pr(>F)`))
  } else {
    with(contest1D(fit, L[1, ]), c(log_fc = Estimate, se = `Std. Error`, df = df, p_value = `Pr(>|t|)`))
  }
  parts <- as.data.frame(VarCorr(fit))
  words <- with(parts, paste(ifelse(is.na(var2), "variance", "covariance"), sub("\\.1$", "", tolower(grp)), var1, var2))
  found[gsub(" ", "_", gsub(" (NA|\\(Intercept\\))", "", words))] <- parts$vcov
  rows[[length(rows) + 1]] <- data.frame(case, feature = i, quantity = names(found), value = signif(found, 8))
}
write.csv(do.call(rbind, rows), "lmertest.csv", row.names = FALSE, quote = FALSE)
cat("lme4", format(packageVersion("lme4")), "lmerTest", format(packageVersion("lmerTest")), "\n")
