# Writes the two bundled studies from Debian's r-bioc-multtest and r-bioc-bladderbatch.
# From the project's root: Rscript scripts/make_datasets.R
suppressPackageStartupMessages(library(Biobase))

save_table <- function(table, name) {
  path <- file.path("transposable_core", "datasets", name)
  write.csv(table, if (endsWith(name, ".gz")) gzfile(path, compression = 9) else path, row.names = FALSE)
}

data(golub, package = "multtest")
samples <- sprintf("sample%02d", seq_len(ncol(golub)))
colnames(golub) <- samples
save_table(
  data.frame(probe = golub.gnames[, 3], description = golub.gnames[, 2], golub),
  "golub.csv.gz"
)
save_table(data.frame(sample = samples, leukemia = c("ALL", "AML")[golub.cl + 1]), "golub_samples.csv")

# Every array, and every fourth probe set: a part chosen without looking at the values.
data(bladderdata, package = "bladderbatch")
values <- exprs(bladderEset)[seq(1, nrow(bladderEset), by = 4), ]
colnames(values) <- sub("\\.CEL$", "", colnames(values))
save_table(data.frame(probe = rownames(values), round(values, 4)), "bladder.csv.gz")
sheet <- pData(bladderEset)
save_table(
  data.frame(
    sample = colnames(values), cancer = sheet$cancer, outcome = sheet$outcome,
    batch = paste0("batch", sheet$batch)
  ),
  "bladder_samples.csv"
)
