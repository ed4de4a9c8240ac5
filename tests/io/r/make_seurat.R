# Makes the Seurat files in this folder, with SeuratObject 5. Run it from here: Rscript make_seurat.R
suppressMessages({library(SeuratObject); library(Matrix)})

counts <- matrix(c(0:22, 0), 4, 6, dimnames = list(paste0("g", 1:4), paste0("c", 1:6)))
counts <- as(counts, "CsparseMatrix")
logged <- log1p(counts)
cells <- data.frame(donor = c("a", "b", "a", "b", "c", "a"), age = c(30, 40, 30, 40, 50, 30), row.names = colnames(counts))
object <- function(assay) {
  made <- CreateSeuratObject(assay, meta.data = cells)
  Idents(made) <- "donor"
  made
}

v4 <- object(CreateAssayObject(counts))
saveRDS(v4, "seurat4_counts.rds")
LayerData(v4, "data") <- logged
v4[["RNA"]][["symbol"]] <- c(g1 = "A", g2 = "B", g3 = "C", g4 = "D")
v4[["integrated"]] <- CreateAssayObject(data = as.matrix(logged[1:2, ]) - 1)
DefaultAssay(v4) <- "integrated"
saveRDS(v4, "seurat4.rds")

v5 <- object(CreateAssay5Object(counts))
LayerData(v5, "data") <- logged
LayerData(v5, "scale.data") <- as.matrix(logged[1:2, ]) - 1
v5[["RNA"]][["symbol"]] <- c(g1 = "A", g2 = "B", g3 = "C", g4 = "D")
v5[["ADT"]] <- CreateAssay5Object(counts[1:2, ] * 2)
saveRDS(v5, "seurat5.rds")
saveRDS(object(CreateAssay5Object(data = logged)), "seurat5_data.rds")

# The two halves' cells are interleaved.
cells$half <- c("x", "y", "x", "y", "y", "x")
v5[["RNA"]] <- split(v5[["RNA"]], f = cells$half)
saveRDS(v5, "seurat5_split.rds")

# The second object lacks g1, and lists the other features in another order.
merged <- merge(CreateSeuratObject(counts[, 1:3]), CreateSeuratObject(counts[c(4, 2, 3), 4:6]))
saveRDS(merged, "seurat5_merged.rds")
print(LayerData(JoinLayers(merged), "counts"))
