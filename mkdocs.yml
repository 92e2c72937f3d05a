site_name: inv-envs
site_description: Gymnasium environments for inventory control, each with its answer
copyright: MIT licence
strict: true
use_directory_urls: false # So that site/index.html opens from disk too.

theme:
  name: material
  font: false # The system's fonts: the pages load nothing from the network.
  palette: { primary: blue grey, accent: indigo }
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight]
extra_css: [css/manual.css]
extra: { generator: false }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/publish/site_hooks.py]
watch: [inv_envs, agents, baselines]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [scripts/publish/docstring_examples.py]
            filters: public # All that the three top-level packages export. Other modules list their members.
            heading_level: 2
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home: index.md
  - Getting started: getting-started.md
  - Glossary: glossary.md
  - Tutorials:
      - Train, score and improve: tutorials/learning.md
      - Measure a critic against Q*: tutorials/critic.md
      - From sales to an ordering table: tutorials/ordering-table.md
  - Environments:
      - choosing.md
      - gallery.md
      - using-envs.md
      - envs/lost-sales.md
      - envs/perishable.md
      - envs/dual-sourcing.md
      - envs/supply-network.md
      - envs/supply-network-finite.md
      - envs/single-item.md
      - envs/random-yield-tracking.md
      - envs/random-yield-continuous.md
      - envs/censored-demand.md
      - envs/censored-substitution.md
      - envs/inaccurate-counts.md
      - envs/substitution.md
      - envs/poisson-single-stage.md
      - envs/poisson-multi-echelon.md
      - envs/supplier-failure.md
      - envs/final-order.md
      - envs/batch-serial.md
      - envs/batch-serial-markov.md
      - envs/recorded-demand.md
  - Optimal answers:
      - solving.md
      - best-known.md
      - values.md
      - limits.md
      - threads-and-memory.md
  - Scoring:
      - scoring.md
      - wrappers.md
  - Training:
      - training.md
      - own-learner.md
      - recipes.md
      - pools.md
      - multi-agent.md
      - fitted-pi.md
      - pathwise.md
  - Your own problem:
      - sales-files.md
      - backtest.md
      - own-model.md
      - or-gym.md
  - Benchmarks:
      - leaderboard.md
      - benchmark.md
      - suites.md
      - speed.md
  - Published figures:
      - reproductions/index.md
      - Lost sales: reproductions/lost-sales.md
      - Perishables: reproductions/perishable.md
      - Dual sourcing: reproductions/dual-sourcing.md
      - Supply networks: reproductions/network.md
      - Random yield with tracking: reproductions/random-yield.md
      - Continuous random yield: reproductions/random-yield-continuous.md
      - Partial observation and substitution: reproductions/ortiz.md
      - Poisson demand: reproductions/poisson.md
      - Supplier failure: reproductions/supplier-failure.md
      - Final order: reproductions/final-order.md
  - Solvers:
      - general-solver.md
      - Lost sales: methods/lost-sales.md
      - Perishables: methods/perishable.md
      - Dual sourcing: methods/dual-sourcing.md
      - Supply networks: methods/network.md
      - Single item: methods/single-item.md
      - Random yield with tracking: methods/random-yield.md
      - Continuous random yield: methods/random-yield-continuous.md
      - Partial observation: methods/pomdp.md
      - Substitution: methods/substitution.md
      - Poisson demand: methods/poisson.md
      - Supplier failure: methods/supplier-failure.md
      - Final order: methods/final-order.md
      - Serial systems: methods/batch-serial.md
  - Reference:
      - command-line.md
      - api/envs.md
      - api/agents.md
      - api/baselines.md
      - api/models.md
  - Project:
      - architecture.md
      - contributing.md
      - bibliography.md
