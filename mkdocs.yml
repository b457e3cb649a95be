site_name: pypsa-lmpu
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
            members_order: source
            inherited_members: true
nav:
  - Tutorial: index.md
  - Guides:
      - pypsa-eur.md
      - pandapower-matpower.md
      - rts-gmlc.md
      - profiles.md
      - forecasts.md
      - reserves.md
      - security.md
      - day-ahead.md
      - explaining.md
      - plots.md
      - sweeps.md
      - cli.md
  - Concepts:
      - model.md
      - rules.md
      - storage.md
      - reconciliation.md
      - limits.md
  - Studies:
      - rts-study.md
      - paper-study.md
      - rule-comparison.md
      - peers.md
      - performance.md
  - Reference:
      - result.md
      - api.md
      - attributes.md
      - contributing.md
