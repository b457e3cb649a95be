# Zensical reads this file. Build the manual with `python -m manual`, which runs the gallery first.
site_name: pypsa-lmpu
use_directory_urls: false
theme:
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [stylesheets/manual.css]
markdown_extensions:
  - attr_list
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - manual.extension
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
  - Introduction: index.md
  - Gallery:
      - All examples: gallery/index.md
      - gallery/by-hand.md
      - gallery/pypsa-eur-study.md
      - gallery/high-price.md
      - gallery/noise.md
      - gallery/two-settlements.md
      - gallery/commitments.md
      - gallery/open-the-model.md
  - Guides:
      - pypsa-eur.md
      - pandapower-matpower.md
      - rts-gmlc.md
      - profiles.md
      - forecasts.md
      - reserves.md
      - security.md
      - day-ahead.md
      - commitment.md
      - zones.md
      - explaining.md
      - plots.md
      - sweeps.md
      - cli.md
  - Concepts:
      - model.md
      - rules.md
      - day-ahead-rules.md
      - storage.md
      - reconciliation.md
      - limits.md
  - Studies:
      - rts-study.md
      - european-study.md
      - paper-study.md
      - rule-comparison.md
      - peers.md
      - performance.md
  - Reference:
      - glossary.md
      - result.md
      - reference-inputs.md
      - reference-storage.md
      - reference-markets.md
      - reference-cli.md
      - api.md
      - attributes.md
      - contributing.md
