site_name: fieldfdr
site_description: Where and when is the true value past the threshold?
site_dir: build/site
use_directory_urls: false # so that it can be read from the disk
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks: [tools/gallery.py]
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
  - walkthrough.md
  - Gallery:
      - gallery/network.md
      - gallery/map.md
      - gallery/non-detects.md
      - gallery/prevalence.md
      - gallery/yearly-means.md
      - gallery/trend.md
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
      - format.md
      - architecture.md
