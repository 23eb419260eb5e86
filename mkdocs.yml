site_name: pyomo-trfd
strict: true
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Terms: index.md
  - Modelling: modelling.md
  - Calibration: calibration.md
  - When optimal can mislead: optimal.md
  - Executables: programs.md
  - Real simulators: simulators.md
  - Many cases: cases.md
  - What you already have: knowledge.md
  - Starts, integers and trade-offs: choices.md
  - Standing in for Ipopt: ipopt.md
  - Options and results: options.md
  - Examples: examples.md
  - Reference: reference.md
  - The two methods: methods.md
  - Benchmarks: benchmarks.md
  - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
