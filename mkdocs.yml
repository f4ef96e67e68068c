site_name: truncmodels
theme:
  name: material
  font: false # The default fonts come from another host.
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight, toc.integrate]
extra_css: [style.css]
hooks: [docs/_hooks/hooks.py]
exclude_docs: _hooks/
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Which model: choosing.md
  - Models:
      - Truncated regression: models/truncated.md
      - Tobit: models/tobit.md
      - Interval regression: models/interval.md
      - Hurdle: models/hurdle.md
      - Heckman: models/heckman.md
      - Panels: models/panels.md
  - Worked examples:
      - Women's hours of work: worked/mroz.md
      - From a fit to a table: worked/table.md
      - From a warning to an answer: worked/warning.md
      - A window of years: worked/window.md
      - Outside knowledge: worked/outside.md
      - Publication bias: worked/publication.md
      - A laboratory file: worked/laboratory.md
  - For a course:
      - Unknown truncation: worked/unit.md
      - Answers to the unit: worked/unit_answers.md
      - A problem set: worked/problems.md
      - Answers to the problems: worked/answers.md
  - Guide:
      - Reading the summary: summary.md
      - Predictions and effects: effects.md
      - Standard errors and tests: inference.md
      - Data, tables and saving: data.md
      - Stata and R phrasebook: phrasebook.md
      - The bundled data: datasets.md
      - Glossary: glossary.md
      - Reading list: reading.md
  - Reference:
      - Method: method.md
      - Accuracy and speed: benchmarks.md
      - Limits: limits.md
      - Changelog: changelog.md
      - Architecture: architecture.md
  - API:
      - TruncatedOLS: api/truncated.md
      - Tobit: api/tobit.md
      - IntervalRegression: api/interval.md
      - Hurdle: api/hurdle.md
      - Heckman: api/heckman.md
      - Results of every model: api/results.md
      - Other names: api/others.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - attr_list
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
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
            show_bases: false
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            line_length: 88
            filters: ["!^_"]
