# Makes the files in this folder. Run it from here: Rscript make_fixtures.R
suppressMessages({library(Biobase); library(SingleCellExperiment); library(Matrix)})

counts <- matrix(0:11, 3, 4, dimnames = list(c("g1", "g2", "g3"), c("s1", "007", "s3", "s4")))
values <- counts + 0.5
values[2, 3] <- NA
samples <- data.frame(
  group = factor(c("b", "b", "a", NA), levels = c("b", "a")), age = c(30L, NA, 50L, 60L),
  site = c("x", "NA", "y", NA), ok = c(TRUE, FALSE, TRUE, NA), day = as.Date("2020-01-01") + 0:3,
  row.names = colnames(counts)
)
features <- data.frame(symbol = c("A", "B", "C"), row.names = rownames(counts))

eset <- ExpressionSet(values, AnnotatedDataFrame(samples), AnnotatedDataFrame(features))
saveRDS(eset, "eset.rds")
saveRDS(SummarizedExperiment(list(logs = values, counts = counts), colData = samples, rowData = features), "se.rds")
ranges <- GRanges("chr1", IRanges(1:3, width = 5), symbol = features$symbol)
names(ranges) <- rownames(counts)
saveRDS(SummarizedExperiment(values, colData = samples, rowRanges = ranges), "ranged.rds")
sparse <- as(counts * 1, "CsparseMatrix")
saveRDS(SingleCellExperiment(list(counts = sparse), colData = samples, rowData = features), "sce.rds", compress = "xz")
saveRDS(values, "matrix.rds", compress = FALSE)
missing <- counts
missing[2, 3] <- NA
saveRDS(missing, "integers.rds")
saveRDS(data.frame(symbol = features$symbol, values, check.names = FALSE), "frame.rds")
saveRDS(edgeR::DGEList(counts, group = c("b", "b", "a", "a"), genes = features), "dgelist.rds")
saveRDS(list(1, "a"), "list.rds")
save(eset, counts, samples, file = "workspace.rda", compress = "bzip2")
bare <- unname(values)
bare.class <- c(0, 0, 1, 1)
save(bare, bare.class, file = "bare.rda")
save(values, counts, file = "two.rda")
