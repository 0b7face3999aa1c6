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
  - Begin: [docs/tutorial.md, docs/glossary.md]
  - Your own code: [docs/plugins.md, docs/learning.md, docs/parts.md]
  - Studies: [docs/config.md, docs/network.md, docs/link.md, docs/traffic.md, docs/traces.md, docs/tuning.md, docs/metrics.md, docs/bounds.md, docs/contracts.md, docs/results.md, docs/campaigns.md]
  - The library: [docs/algorithms.md, docs/subbands.md, docs/api.md]
  - Evidence: [docs/reproduction.md, docs/validation.md, docs/performance.md]
  - The project: [docs/architecture.md, CHANGELOG.md]
