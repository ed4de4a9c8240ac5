# Makes the objects with several assays in this folder. Run it from here: Rscript make_assays.R
suppressMessages({library(Biobase); library(DESeq2); library(tximport)})

long <- read.csv("../../peers/tximport_transcripts.csv")
wide <- function(column) tapply(long[[column]], list(long$name, long$sample), sum)
transcripts <- list(abundance = wide("tpm"), counts = wide("counts"), length = wide("effective"), countsFromAbundance = "no")
genes <- function(how) summarizeToGene(transcripts, unique(long[c("name", "gene")]), countsFromAbundance = how)
txi <- genes("no")
saveRDS(txi, "tximport.rds")
saveRDS(genes("lengthScaledTPM"), "tximport_length_scaled.rds")

samples <- data.frame(group = factor(c("a", "a", "b", "b")), row.names = colnames(txi$counts))
saveRDS(DESeqDataSetFromTximport(txi, samples, ~ group), "deseq.rds", compress = "xz")
frames <- lapply(txi[c("abundance", "counts", "length")], as.data.frame)
saveRDS(SummarizedExperiment(frames, colData = samples), "frames.rds")
saveRDS(SummarizedExperiment(genes("scaledTPM")[1:3], metadata = list(countsFromAbundance = "scaledTPM")), "scaled.rds")

values <- matrix(1:12 / 20, 3, 4, dimnames = list(c("g1", "g2", "g3"), rownames(samples)))
assays <- assayDataNew(Avg_NBEADS_A = values * 100, betas = values, Intensity = values * 1e4, pvals = values / 100)
saveRDS(new("ExpressionSet", assayData = assayDataNew(exprs = values)) |> `slot<-`("assayData", check = FALSE, assays), "betas.rds")
saveRDS(SummarizedExperiment(list(pvals = values / 100, red = values, green = 2 * values)), "channels.rds")
saveRDS(SummarizedExperiment(list(tpm = values * 1000)), "one_assay.rds")
saveRDS(list(data = values, samples = samples), "named_list.rds")

# SCTransform's result on a Visium slide, in as many of Seurat's slots as are read.
setClass("Assay", representation(counts = "matrix", meta.features = "data.frame", assay.orig = "character"))
setClass("Seurat", representation(assays = "list", meta.data = "data.frame", active.assay = "character"))
assay <- function(counts, ...) new("Assay", counts = counts, ...)
slide <- list(ADT = assay(values * 60), Spatial = assay(values * 20), normal = assay(values * 40, assay.orig = "Spatial"))
saveRDS(new("Seurat", assays = slide, meta.data = samples, active.assay = "normal"), "seurat_derived.rds")
