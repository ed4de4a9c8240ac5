"""R's own limma, edgeR, DESeq2 and sva as methods, each used as its manual advises."""
