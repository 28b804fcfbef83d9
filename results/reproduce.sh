#!/usr/bin/env bash
# The commands behind every folder of results/. Finished cells are kept; delete a folder to redo it.
#
#   results/reproduce.sh DATA [FOLDER...]
#
# DATA holds mmi/, eegmat/ and dense/ with the files that results/README.md lists.
set -euo pipefail
data=$(cd "${1:?Give the folder that holds mmi/, eegmat/ and dense/}" && pwd)
shift
cd "$(dirname "$0")"
closed=spline,spline_tuned,neighbours,min_norm,ridge
[ $# -gt 0 ] || set -- mmi-check mmi-estformer mmi-closed-form mmi-dropout mmi-headsets \
  transfer mmi-adaptive

grid() { eegsr grid --data "mmi=$data/mmi" --out "$folder" "$@"; }

for folder; do
  case $folder in
    mmi-check) grid --grid mmi_check ;;
    mmi-estformer) grid --methods "$closed,estformer" --splits window --scales 4 --preset small ;;
    mmi-closed-form)
      grid --methods spline,spline_tuned,ridge --scales 2,4,8 --cases 1,2,3,4 \
        --splits subject,window --preset small ;;
    mmi-dropout) grid --grid dropout --methods "$closed,estformer" ;;
    mmi-headsets) grid --grid headsets --methods "$closed" ;;
    transfer)
      grid --grid transfer --methods "$closed" --datasets eegmat,folder \
        --data "eegmat=$data/eegmat" --data "folder=$data/dense" --set folder.highpass_hz=0.5 ;;
    mmi-adaptive)
      grid --grid adaptive --preset small
      grid --grid adaptive --preset small --splits window --seeds 0 ;;
    *) echo "Unknown folder $folder." >&2; exit 2 ;;
  esac
done
