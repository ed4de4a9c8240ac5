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

# Each column is stored compactly (ALTREP), or in another form that is no plain vector.
numbers <- c(1e5, 0.1 + 0.2, 1 / 3, NA)
compact <- DataFrame(
  down = 4:1, negative = -1:-4, large = (2^31 + 3):(2^31), sorted = sort(c(2.5, 1, 9, 4)),
  whole_text = as.character(c(100000L, NA, -3L, 7L)), real_text = as.character(numbers),
  odd_text = as.character(c(NaN, -Inf, 1e-4, 123456.7)), down_text = as.character(4:1),
  wrapped_text = .Internal(wrap_meta(c("b", NA, "a", "c"), 0L, 0L)), runs = Rle(factor(c("x", "y")), c(1, 3))
)
compact$scaled <- scale(c(1, 1, 1, 5))
saveRDS(SummarizedExperiment(list(counts = matrix(12:1, 3, 4, dimnames = list(3:1, 4:1))), colData = compact), "compact.rds")
numbered <- data.frame(gene = c("g3", "dropped", "g1", "g2"), values[c(3, 1, 1, 2), ], row.names = NULL, check.names = FALSE)
saveRDS(numbered[c(3, 4, 1), ], "filtered.rds")
shuffled <- data.frame(id = c("s4", "none", "s1", "s3", "007"), dose = c(4, 0, 1, 3, 2))[-2, ]
bytes <- structure(as.raw(1:3), note = "raw")
average <- compiler::cmpfun(function(x) sum(x) / length(x))
environment(average) <- .BaseNamespaceEnv
fit <- list(coefficients = c(a = 1), where = as.environment("package:stats"))
suppressWarnings(save(bytes, average, fit, values, shuffled, file = "shuffled.rda"))
