site_name: seqeq
site_description: Agent-based equilibrium in coupled electricity and gas markets under uncertain wind
site_dir: site
strict: true
exclude_docs: "*.py"
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
hooks: [docs/site_hooks.py]

theme:
  name: material
  font: false
  palette: { primary: teal }
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # the anchors that GitHub makes

plugins:
  - search
  - mkdocs-jupyter:
      execute: true
      execute_ignore: ["*/training.ipynb", "*/collusion.ipynb"]  # they take minutes, so they are stored with their output
      allow_errors: false
      include: ["*.ipynb"]
      include_source: true
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            separate_signature: true
            show_signature_annotations: true
            members_order: source

nav:
  - Start:
      - index.md
      - first-study.md
      - own-data.md
      - glossary.md
  - Gallery:
      - gallery/designs.ipynb
      - gallery/mesa.ipynb
      - gallery/market-power.ipynb
      - gallery/training.ipynb
      - gallery/collusion.ipynb
  - Understand: [model.md, auction.md, networks.md, more-markets.md, virtual-bidders.md, market-power.md]
  - Your data: [case-format.md, real-systems.md, importing.md, wind.md]
  - Experiment: [experiments.md, report.md, strategies.md, learning.md, agents.md, own-design.md]
  - Teach:
      - teaching.md
      - Handouts:
          - lessons/1-equilibrium.md
          - lessons/2-uncertainty.md
          - lessons/3-cost-recovery.md
          - lessons/4-signals.md
          - lessons/5-market-power.md
          - lessons/6-commitment.md
          - lessons/7-virtual-bidding.md
      - Teacher's sheets:
          - lessons/teacher/1-equilibrium.md
          - lessons/teacher/2-uncertainty.md
          - lessons/teacher/3-cost-recovery.md
          - lessons/teacher/4-signals.md
          - lessons/teacher/5-market-power.md
          - lessons/teacher/6-commitment.md
          - lessons/teacher/7-virtual-bidding.md
  - Look up: [commands.md, api.md, results.md]
  - Trust: [validation.md, performance.md, architecture.md]
