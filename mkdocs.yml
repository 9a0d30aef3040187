site_name: sktime-ssre
site_description: Sequential forecast selection with e-values
exclude_docs: "*.py"
hooks: [docs/overview.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guide.md
      - tables.md
      - search.md
      - production.md
      - economics.md
      - results.md
  - Reference:
      - reference.md
      - scores.md
      - glossary.md
      - api.md
      - input.md
      - sktime.md
      - upgrading.md
  - Evidence:
      - method.md
      - paper.md
      - benchmarks.md
  - For developers:
      - architecture.md
      - format.md
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/runtime_docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_", "!^get_test_params$"]
