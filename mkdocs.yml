# Zensical reads this file. tools/gallery.py fills build/docs from docs.
site_name: fieldfdr
site_description: Where and when is the true value past the threshold?
docs_dir: build/docs
site_dir: build/site
use_directory_urls: false # so that it can be read from the disk

theme:
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - md_in_html
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - index.md
  - concepts.md
  - walkthrough.md
  - Guides:
      - gallery/site.md
      - gallery/air.md
      - gallery/drought.md
      - gallery/disease.md
  - Using it:
      - results.md
      - input.md
      - means.md
      - normals.md
      - variables.md
      - monitoring.md
      - trends.md
      - large.md
      - models.md
  - Checking it:
      - method.md
      - paper.md
      - calibration.md
      - performance.md
      - data.md
      - alternatives.md
      - references.md
  - Looking up:
      - reference.md
      - api.md
      - upgrading.md
      - format.md
      - architecture.md
