name: README

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  commands:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      # The commands are taken from the README, so that what it says is what runs.
      - name: Run the two commands for Linux and macOS
        if: runner.os != 'Windows'
        run: |
          grep '^python3 -m venv' README.md | grep -v cuda > "$RUNNER_TEMP/commands"
          test "$(wc -l < "$RUNNER_TEMP/commands")" -eq 2
          while IFS= read -r command; do bash -c "$command" < /dev/null; done < "$RUNNER_TEMP/commands"
      - name: Run the two commands for Windows
        if: runner.os == 'Windows'
        shell: pwsh
        env:
          PY_PYTHON: "3.12" # The py launcher would otherwise take the newest Python.
        run: |
          $commands = (Select-String -Path README.md -Pattern '^py -m venv').Line
          if ($commands.Count -ne 2) { exit 1 }
          foreach ($command in $commands) {
            Set-Content "$env:RUNNER_TEMP\command.cmd" $command
            & "$env:RUNNER_TEMP\command.cmd"
            if ($LASTEXITCODE) { exit $LASTEXITCODE }
          }
