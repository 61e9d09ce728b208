site_name: qnm-fenicsx
strict: true
use_directory_urls: false  # so that the pages also open as files
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
hooks: [scripts/docs_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            heading_level: 3
            members_order: source
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            filters: ["!^_", "!^(stages|dispersions|tensors|without_loss|loss_share)$"]
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
validation: { anchors: warn, omitted_files: warn }
nav:
  - index.md
  - install.md
  - Tutorial: [tutorial/modes.md, tutorial/harmonic.md, tutorial/metasurface.md]
  - gallery.md
  - How to:
      - band.md
      - quantities.md
      - pulses.md
      - accuracy.md
      - checks.md
      - geometry.md
      - revolution.md
      - materials.md
      - cluster.md
      - comsol.md
  - Method: [theory.md, formulation.md, validation.md, performance.md]
  - Reference: [conventions.md, api.md, reference.md, case-files.md, keys.md, files.md]
  - contributing.md
