site_name: sparsecode
strict: true
site_dir: build/site
use_directory_urls: false  # So that it opens from a folder, with no server.
theme:
  name: readthedocs
  highlightjs: false  # It would come from a CDN.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [solver, service]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true

nav:
  - index.md
  - install.md
  - Tutorial: tutorial.md
  - Guide:
      - library.md
      - pursuits.md
      - learning.md
      - pictures.md
      - files.md
      - cli.md
      - migrating.md
  - Service:
      - api.md
      - aliases.md
      - inference.md
      - web.md
      - operations.md
      - deployment.md
      - envoy.md
      - store.md
      - gpu.md
  - Inside:
      - performance.md
      - architecture.md
      - kernel.md
  - reference.md
