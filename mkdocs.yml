site_name: cora-gym
site_description: Online resource allocation at the edge, as a Gymnasium environment
use_directory_urls: false  # The pages then open from disk, with no server.
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site/hooks.py]
extra_css: [site/extra.css]
watch: [README.md, CONTRIBUTING.md, cora_gym, agents, train]

nav:
  - Home: index.md
  - For researchers:
      - 1. Getting started: start.md
      - 2. Write an agent: own-agent.md
      - 3. The leaderboard: leaderboard.md
  - For operators:
      - 1. From a log to a world: fit.md
      - 2. From a world to a recommendation: plan.md
  - Worlds:
      - environments.md
      - staying.md
      - scenarios.md
  - Agents:
      - agents.md
      - adaptive.md
      - rl.md
      - clients.md
  - Experiments:
      - scores.md
      - bench.md
      - results.md
      - sweeps.md
      - paper.md
      - claims.md
  - Logs and live use:
      - logs.md
      - reading.md
      - evidence.md
      - live.md
      - pilot.md
      - examples.md
  - General:
      - glossary.md
      - performance.md
      - upgrading.md
  - API reference:
      - Overview: reference/index.md
      - cora_gym: reference/cora_gym.md
      - cora_agents: reference/cora_agents.md
      - cora_train: reference/cora_train.md
  - For contributors:
      - Architecture: architecture.md
      - Contributing: contributing.md

# Under --strict, a page that is not in the nav fails the build, as does a dead link.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site fetches nothing from the network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, train]
          options:
            filters: public  # A package's `__all__`, so a new export appears by itself.
            members_order: source
            docstring_section_style: list
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_source: false
            line_length: 80
