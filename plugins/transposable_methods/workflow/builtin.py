"""The built-in workflows."""

from transposable_core import Workflow

gls = Workflow(
    "gls",
    "Whiten the data and the design by the samples' estimated covariance; the default.",
    covariance="conditional",
    sphering="gls",
)
unconfounded = Workflow(
    "unconfounded",
    "For groups that were randomised or processed together: remove only the noise that the effects do not follow.",
    covariance="unconfounded",
    sphering="gls",
)
mixed = Workflow(
    "mixed",
    "A mixed model for each feature, from the formula's random terms, with no hidden batches; as dream.",
    covariance="transposable:mixed",
    sphering="gls",
)
sphering = Workflow(
    "sphering",
    "Allen and Tibshirani's method: sphere the noise on both sides, then match the centre of t.",
    covariance="trcm",
    sphering="noise",
    test="t",
    null="central",
)
standard = Workflow("standard", "Row and column centring with a plain t.", sphering="center", test="t")
moderated = Workflow("moderated", "A moderated t with no adjustment, as limma.")
block = Workflow(
    "block",
    "A known donor or batch as a random effect, as duplicateCorrelation.",
    covariance="block",
    sphering="gls",
)
sva = Workflow("sva", "Surrogate variables as covariates, then a moderated t.", sphering="sva")
combat = Workflow("combat", "ComBat for a known batch, then a moderated t.", sphering="combat")
ruv = Workflow("ruv", "Unwanted factors from control features as covariates, then a moderated t.", sphering="ruv")
voom = Workflow("voom", "Counts weighted by their precision, then a moderated t, as limma's voom.", transform="voom")
