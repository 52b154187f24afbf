# `make docs` builds this into site/. Building and reading need no network.
site_name: odkit
site_description: Orbit determination for spacecraft that navigate by X-ray pulsars
strict: true
exclude_docs: "*.py\n__pycache__/"

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]
extra:
  generator: false
  polyfills: [theme/iframe-worker.js]  # otherwise the offline plugin links to one on the web
extra_css: [theme/manual.css]
hooks: [docs/theme/links.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search:
      separator: '[\s,:;!=\[\]()"`/_.]+'  # so that "area" finds detector.area_cm2
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/docstrings.py]
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Glossary: glossary.md
  - Guides:
      - Size a detector: guides/smallest-detector.md
      - Limit the instrument: guides/molniya.md
      - Choose a clock and uploads: guides/clock-and-uploads.md
      - Ride out an outage: guides/outage.md
      - Replace ground passes: guides/ground-passes.md
      - Arrive at Mars: guides/mars-arrival.md
      - Deliver to Mars: guides/mars-delivery.md
      - Keep Gateway's halo: guides/gateway-upkeep.md
      - Meet an asteroid: guides/asteroid.md
      - Fly under ion thrust: guides/ion-thrust.md
      - Follow an SPK file: guides/spk-trajectory.md
      - Stand on the Moon: guides/lunar-lander.md
      - Fly in formation: guides/formation.md
      - Start cold: guides/cold-start.md
      - Check the covariance: guides/monte-carlo.md
      - Tune the filter: guides/tune.md
      - Process today's TOAs: guides/daily-toas.md
      - Use event files: guides/event-file.md
      - Add your own model: guides/own-model.md
      - Test your own filter: guides/own-filter.md
  - Explanations:
      - Pulses and clocks: explanations/pulses.md
      - Photons: explanations/photons.md
      - Dynamics: explanations/dynamics.md
      - Tracking: explanations/tracking.md
      - Filters: explanations/filters.md
      - Guidance: explanations/guidance.md
      - explanations/formations.md
      - explanations/recovery.md
      - explanations/cold-start.md
      - explanations/studies.md
  - Reference:
      - Validation and speed: validation.md
      - Scenario keys:
          - scenario.md
          - scenario/orbit.md
          - scenario/forces.md
          - scenario/burns.md
          - scenario/pulsars.md
          - scenario/detector.md
          - scenario/sensors.md
          - scenario/filter.md
          - scenario/spacecraft.md
          - scenario/studies.md
      - commands.md
      - python.md
      - api.md
      - results.md
      - verdicts.md
      - formats.md
      - orbit-files.md
      - frames.md
      - catalogue.md
      - upgrading.md
