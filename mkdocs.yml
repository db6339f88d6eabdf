site_name: pepaqn
site_description: Performance modelling with the process algebra PEPA
site_dir: build/manual
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false  # so that the site fetches nothing
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 100
            show_overloads: false
            members_order: source
            docstring_section_style: list
            # The members that the output layer uses are not public.
            filters: ["!^_", "!^(records|sections|curves|series|found|setting|failure_report|describe|exceeded)$"]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Writing models: recipes/modelling.md
  - Recipes:
      - An open queue: recipes/open-queue.md
      - A call centre: recipes/call-centre.md
      - Other service times: recipes/service-times.md
      - The bottleneck: recipes/bottleneck.md
      - Sizing by a percentile: recipes/percentile.md
      - Availability: recipes/availability.md
      - Cost: recipes/cost.md
      - Sensitivity: recipes/sensitivity.md
      - Over time: recipes/transient.md
      - Large models: recipes/large-models.md
      - A variance study: recipes/variance.md
      - Importing: recipes/import.md
      - Fitting: recipes/fitting.md
      - Debugging: recipes/stepping.md
      - Sharing results: recipes/reports.md
  - Reference:
      - reference/language.md
      - reference/questions.md
      - reference/response-times.md
      - reference/commands.md
      - reference/studies.md
      - reference/diagnostics.md
      - reference/methods.md
      - reference/approximations.md
      - reference/solvers.md
      - reference/api.md
      - reference/api-queueing.md
      - reference/data.md
      - reference/exports.md
      - reference/editors.md
      - reference/limits.md
  - Implementers' notes:
      - architecture.md
      - performance.md
      - notes/numerics.md
      - notes/structure.md
      - notes/networks.md
      - notes/solvers.md
      - notes/truncation.md
      - notes/approximations.md
      - notes/variance.md
      - notes/studies.md
      - notes/output.md
      - notes/reproductions.md
