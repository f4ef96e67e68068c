site_name: truncmodels
theme:
  name: readthedocs
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Truncation, censoring or selection: choosing.md
  - Reading the summary: summary.md
  - Standard errors and tests: inference.md
  - Data, tables and saved results: data.md
  - Stata and R phrasebook: phrasebook.md
  - Method: method.md
  - Accuracy and speed: benchmarks.md
  - Limits: limits.md
  - API reference: api.md
  - Architecture: architecture.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
