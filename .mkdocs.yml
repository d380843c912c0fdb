site_name: mlmcore
site_description: Multilevel Monte Carlo with error bars that hold
site_dir: .site
use_directory_urls: false
strict: true
exclude_docs: |
  mkdocs/
  gallery/redraw.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 2 }

hooks: [docs/mkdocs/public_names.py]
plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/.]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            extensions: [docs/mkdocs/field_tables.py]
            filters: ["!^_", "!^presenter$"]
            line_length: 80
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - First steps:
      - first-steps/getting-started.md
      - first-steps/gallery.md
  - "Guides: kinetic models":
      - guides/goldstein-taylor.md
      - guides/kinetic-models.md
      - guides/kinetic-media.md
      - guides/tallies.md
  - "Guides: neutrons and light":
      - guides/transport.md
      - guides/thick-media.md
      - guides/criticality.md
      - guides/shields.md
  - "Guides: SDEs and finance":
      - guides/sdes.md
      - guides/processes.md
      - guides/options.md
  - "Guides: your own solver":
      - guides/your-own-model.md
      - guides/existing-code.md
      - guides/ensembles.md
      - guides/plugins.md
  - "Guides: any run":
      - guides/estimators.md
      - guides/statistics.md
      - guides/studies.md
      - guides/samples.md
      - guides/long-runs.md
  - Explanation:
      - explanation/mlmc.md
      - explanation/stopping-rule.md
      - explanation/error-bars.md
      - explanation/estimator-methods.md
      - explanation/same-model.md
      - explanation/kinetic-methods.md
      - explanation/transport-methods.md
      - explanation/paper.md
      - The paper's figures and tables: paper/paper.md
      - performance.md
      - architecture.md
  - Reference:
      - reference/command-line.md
      - reference/functions.md
      - reference/results.md
      - reference/samplers.md
      - reference/kinetic-fields.md
      - reference/hooks.md
  - API:
      - reference/api/core.md
      - reference/api/kinetic.md
      - reference/api/sde.md
      - reference/api/planning.md
      - reference/api/helpers.md
