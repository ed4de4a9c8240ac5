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
  - Start: index.md
  - Case studies:
      - microarray.md
      - rna-seq.md
      - single-cell.md
  - Using it:
      - workflows.md
      - limma.md
      - inputs.md
      - counts.md
      - sample-quality.md
      - effect-sizes.md
      - gene-sets.md
      - matrices.md
      - plots.md
      - command.md
      - comparisons.md
  - Methods:
      - default-method.md
      - unconfounded.md
      - sphering.md
      - methods.md
      - error-rates.md
      - paper.md
      - performance.md
  - Reference:
      - api.md
      - plugins.md
      - storage.md
      - architecture.md
