site_name: ofdma-sim
use_directory_urls: false
hooks: [docs/site_files.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
validation:
  links: {anchors: warn, unrecognized_links: warn}
not_in_nav: /results/
nav:
  - README.md
  - docs/tutorial.md
  - docs/gallery.md
  - Guides:
      - docs/guides/carrier.md
      - docs/guides/flows.md
      - docs/guides/rule.md
      - docs/guides/replay.md
      - docs/guides/mobility.md
      - docs/guides/tables.md
      - docs/guides/library.md
      - docs/guides/learning.md
      - docs/guides/parts.md
  - Reference:
      - docs/reference/names.md
      - docs/reference/config.md
      - docs/reference/network.md
      - docs/reference/link.md
      - docs/reference/traffic.md
      - docs/reference/contracts.md
      - docs/reference/traces.md
      - docs/reference/schedulers.md
      - docs/reference/plugins.md
      - docs/reference/algorithms.md
      - docs/reference/tuning.md
      - docs/reference/metrics.md
      - docs/reference/results.md
      - docs/reference/campaigns.md
      - docs/reference/api-allocators.md
      - docs/reference/api-simulator.md
      - docs/reference/api-experiments.md
  - Background:
      - docs/background/reproduction.md
      - docs/background/bounds.md
      - docs/background/validation.md
      - docs/background/performance.md
      - docs/architecture.md
  - CHANGELOG.md
