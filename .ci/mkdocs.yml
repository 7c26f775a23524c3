site_name: gpucari
docs_dir: ../docs
site_dir: ../site
strict: true
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
validation:
  omitted_files: warn
  anchors: warn
  links:
    not_found: info # the notebooks are not part of the site; the tests check every link
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
hooks:
  - site_hooks.py
nav:
  - Home: README.md
  - Getting started: getting-started.md
  - Scoring: scoring.md
  - Indices: indices.md
  - Studies: studies.md
  - Stability: stability.md
  - Recipes: recipes.md
  - Co-clustering: coclustering.md
  - Command line: command-line.md
  - Files: files.md
  - GPU: gpu.md
  - Scale: scale.md
  - Performance: performance.md
  - Reference: reference.md
  - Across releases: releases.md
  - Development: development.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [shared_parts.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            inherited_members: [fit, fit_batch, predict, predict_proba, score]
            show_bases: false
            show_root_heading: true
            show_source: false
