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
  - In a quarter of an hour:
      - index.md
      - workflows.md
      - designs.md
      - results.md
  - Case studies:
      - microarray.md
      - rna-seq.md
      - single-cell.md
      - limma.md
  - Data:
      - inputs.md
      - counts.md
      - sample-quality.md
  - Further analyses:
      - mixed-models.md
      - effect-sizes.md
      - shared-effects.md
      - proportions.md
      - gene-sets.md
  - Output:
      - report.md
      - plots.md
      - matrices.md
  - Methods:
      - methods.md
      - default-method.md
      - sphering.md
  - Measurements:
      - validation.md
      - performance.md
      - paper.md
  - Developing a method:
      - plugins.md
      - comparisons.md
  - Reference:
      - command.md
      - api.md
      - storage.md
      - upgrading.md
      - architecture.md
