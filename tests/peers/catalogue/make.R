# Stores what R's p.adjust, qvalue, sva and limma give, for tests/methods/ to compare with.
# From the project's root: Rscript tests/peers/catalogue/make.R
# Run with R 4.2.2, qvalue 2.30.0, sva 3.46.0 and limma 3.54.1.
#
# local_fdr.csv is not made here. It holds 3,000 simulated z-values and the local fdr that locfdr 1.1-8
# gives them at its defaults, under nulltype 1 (mle), 2 (central) and 0 (theoretical).
suppressPackageStartupMessages({library(sva); library(limma); library(qvalue)})

store <- function(table, name, digits = 10) {
  path <- file.path("tests", "peers", "catalogue", paste0(name, ".csv.gz"))
  write.csv(signif(as.data.frame(table), digits), gzfile(path, compression = 9), row.names = FALSE)
}
study <- function(name) {
  path <- file.path("transposable_core", "datasets", name)
  sheet <- read.csv(paste0(path, "_samples.csv"), row.names = 1)
  values <- read.csv(paste0(path, ".csv.gz"), check.names = FALSE)[rownames(sheet)]
  list(x = as.matrix(values), sheet = sheet)
}
bladder <- study("bladder")
golub <- study("golub")
cancer <- model.matrix(~ relevel(factor(cancer), "Normal"), bladder$sheet)  # Biopsy, then Cancer
leukemia <- model.matrix(~ leukemia, golub$sheet)

set.seed(1)
p <- signif(c(runif(450), rbeta(150, 0.2, 4)), 4)
store(data.frame(
  p = p, bh = p.adjust(p, "BH"), by = p.adjust(p, "BY"),
  storey = qvalue(p)$qvalues, storey_half = qvalue(p, lambda = 0.5)$qvalues
), "adjusted")

# ComBat sees the first 300 probe sets, and the first 20 are stored.
x <- bladder$x[1:300, ]
batch <- bladder$sheet$batch
lonely <- replace(batch, 1, "alone")
store(sapply(list(
  covariates = ComBat(x, batch, cancer),
  reference = ComBat(x, batch, cancer, ref.batch = "batch2"),
  mean_only = ComBat(x, batch, cancer, mean.only = TRUE),
  batch_of_one = ComBat(x, lonely, cancer)
), function(adjusted) c(t(adjusted[1:20, ]))), "combat")

# Every fifth feature's log p-value is stored.
with_sva <- function(x, model, nuisance, tested) {
  set.seed(1)
  n_sv <- num.sv(x, model, method = "be")
  surrogates <- sva(x, model, nuisance, n.sv = n_sv)$sv
  p <- topTable(eBayes(lmFit(x, cbind(model, surrogates))), coef = tested, number = Inf, sort.by = "none")$P.Value
  data.frame(n_sv = n_sv, log_p = log(p)[seq(1, length(p), by = 5)])
}
store(with_sva(bladder$x, cancer, cancer[, 1:2], 3), "sva_bladder", 5)
store(with_sva(bladder$x, cancer, cancer[, 1, drop = FALSE], 2:3), "sva_bladder_joint", 5)
store(with_sva(golub$x, leukemia, leukemia[, 1, drop = FALSE], 2), "sva_golub", 5)

# The Golub arrays have no blocks, so neighbours are paired.
consensus <- function(x, model, block) duplicateCorrelation(x, model, block = block)$consensus.correlation
store(data.frame(
  bladder = consensus(bladder$x, cancer, batch),
  golub = consensus(golub$x, leukemia, (seq_len(38) - 1) %/% 2)
), "consensus")

joint <- topTable(eBayes(lmFit(x, cancer)), coef = 2:3, number = Inf, sort.by = "none")
store(data.frame(f = joint$F, p = joint$P.Value), "moderated_f")
