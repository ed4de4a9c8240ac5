# Writes limma_fry.csv: a seeded study of 40 sets of 10 co-expressed features, and fry's p-values for each. Run from this folder.
library(limma)
set.seed(3)
group <- rep(0:1, each = 4)
batch <- rep(0:1, 4)
set <- rep(1:40, each = 10)
noise <- matrix(rnorm(400 * 8), 400) + 0.6 * matrix(rnorm(40 * 8), 40)[set, ]
# The first ten sets move together, and the next ten both ways.
effect <- ifelse(set <= 10, (set - 5.5) / 3, ifelse(set <= 20, (set - 10) / 5 * c(-1, 1), 0))
values <- round(8 + (noise + outer(effect, group)) * sqrt(8 / rchisq(400, 8)), 2)
found <- fry(values, split(1:400, set), model.matrix(~ batch + group), "group", sort = FALSE)
answers <- data.frame(direction = tolower(found$Direction), signif(found[c("PValue", "PValue.Mixed")], 4))
answers <- answers[ifelse(duplicated(set), NA, set), ]
write.csv(data.frame(x = values, answers), "limma_fry.csv", row.names = FALSE, quote = FALSE, na = "")
cat("limma", format(packageVersion("limma")), "\n")
