site_name: mixopt
theme:
  name: material
  font: false
nav:
  - index.md
  - tutorial.md
  - classes.md
  - episodes.md
  - time.md
  - solvers.md
  - modelling.md
  - formats.md
  - simulation.md
  - data.md
  - Method:
      - method/index.md
      - method/evaluation.md
      - method/optimum.md
      - method/surrogate.md
      - method/true-cost.md
      - method/stochastic.md
      - method/mixtures.md
      - method/rules.md
      - method/time.md
      - method/estimates.md
      - method/data.md
      - method/explaining.md
      - method/diagnostics.md
  - glossary.md
  - references.md
  - reduction.md
  - paper.md
  - api.md
  - architecture.md
  - benchmarks.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
hooks:
  - .ci/reference.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_options:
              warn_missing_types: false
