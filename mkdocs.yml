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
  - Begin: [docs/tutorial.md, docs/reference/glossary.md]
  - Your own code: [docs/reference/plugins.md, docs/guides/learning.md, docs/guides/parts.md]
  - Studies: [docs/reference/config.md, docs/reference/network.md, docs/reference/link.md, docs/reference/traffic.md, docs/reference/traces.md, docs/reference/tuning.md, docs/reference/metrics.md, docs/background/bounds.md, docs/reference/contracts.md, docs/reference/results.md, docs/reference/campaigns.md]
  - The library: [docs/reference/algorithms.md, docs/reference/subbands.md, docs/reference/api.md]
  - Evidence: [docs/background/reproduction.md, docs/background/validation.md, docs/background/performance.md]
  - The project: [docs/architecture.md, CHANGELOG.md]
