# Zensical reads this file. scripts/site stages the pages in docs_dir, and then builds them.
site_name: vfdtorch
site_description: Learnable receivers for virtual full-duplex relaying, in PyTorch
docs_dir: site-pages
strict: true
use_directory_urls: false  # So that the pages also open from the disk.
theme:
  variant: classic
  font: false  # The pages then load nothing from elsewhere.
  features: [navigation.sections, content.code.copy]
extra_css: [extra.css]
validation:
  invalid_links: true
  invalid_link_anchors: true
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
nav:
  - Overview: index.md
  - Tutorial: [tutorial.md, own-detector.md, notebook.md]
  - How-to:
      - sweeps.md
      - figures.md
      - overlays.md
      - training.md
      - own-stages.md
      - own-data.md
      - export.md
      - importance-sampling.md
      - long-runs.md
      - gpu.md
  - Reference:
      - glossary.md
      - model.md
      - configuration.md
      - statistics.md
      - formats.md
      - architecture.md
      - API:
          - api/vfdtorch.md
          - api/network.md
          - api/relay.md
          - api/destination.md
          - api/receiver.md
          - api/channel.md
          - api/coding.md
          - api/modem.md
          - api/learning.md
          - api/theory.md
      - contributing.md
  - Findings: [paper.md, protocols.md, receivers.md, adaptive.md, ofdm.md, performance.md, validation.md]
