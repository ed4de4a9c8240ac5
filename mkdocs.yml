site_name: transposable
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            filters: ["!^_"]
nav:
  - Getting started:
      - index.md
      - limma.md
  - Case studies:
      - microarray.md
      - rna-seq.md
      - single-cell.md
  - Analysing a study:
      - inputs.md
      - counts.md
      - sample-quality.md
      - designs.md
      - mixed-models.md
      - workflows.md
      - confounding.md
      - results.md
      - report.md
      - plots.md
      - effect-sizes.md
      - shared-effects.md
      - proportions.md
      - gene-sets.md
      - matrices.md
      - command.md
  - Methods:
      - methods.md
      - default-method.md
      - unconfounded.md
      - sphering.md
  - Measurements:
      - cohorts.md
      - error-rates.md
      - performance.md
      - paper.md
      - comparisons.md
  - Reference:
      - api.md
      - plugins.md
      - storage.md
      - architecture.md
