site_name: mimobeam
site_description: A MIMO radar that finds and tracks targets under jamming
site_dir: site
strict: true
use_directory_urls: false # so that the pages also open straight from the disk
exclude_docs: |
  *.py
  __pycache__/

nav: # a page that is missing here is added at the end
  - Start: index.md
  - Tutorials:
      - tutorials/beamformer.md
      - tutorials/capture.md
  - Using it:
      - monitoring.md
      - scenarios.md
      - physical.md
      - captures.md
      - boards.md
      - live.md
      - points.md
      - studies.md
      - python.md
      - plugins.md
      - matlab.md
  - How it works:
      - method.md
      - selfcal.md
      - other-radars.md
      - detection.md
      - moving.md
      - tracking.md
      - reliability.md
      - performance.md
      - architecture.md
  - Reference:
      - reference.md
      - api.md
      - formats.md
      - glossary.md

validation:
  omitted_files: warn
  absolute_links: warn
  anchors: warn

theme:
  name: material
  font: false # its default fonts come from another host
  icon:
    logo: material/radar
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Light }

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [docs/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_options: { warn_missing_types: false, returns_named_value: false, returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            preload_modules: [beamformer, dsp, sim]
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true # the fields of settings and results
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
