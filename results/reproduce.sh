#!/usr/bin/env bash
# The commands behind every board of results/. Finished cells are kept; delete a folder to redo it.
#
#   results/reproduce.sh DATA [FOLDER...]
#
# The folders other than lite were written by release 0.1.0. New fits and splits differ from its.
# DATA holds mmi/, eegmat/ and uci/ with the files that results/README.md lists.
set -euo pipefail
data=$(cd "${1:?Give the folder that holds mmi/, eegmat/ and uci/}" && pwd)
shift
cd "$(dirname "$0")"
[ $# -gt 0 ] || set -- lite mmi-folds transfer mmi-window-layouts

grid() { eegsr grid --data "mmi=$data/mmi" --out "$folder" "$@"; }

for folder; do
  case $folder in
    lite)
      grid --suite lite --data "eegmat=$data/eegmat" --data "uci=$data/uci"
      ablations=estformer_sim,zuna_concatenated
      ablations+=$(printf ,srgdiff_%s no_rdm no_smm concatenated cross_attention)
      ablations+=$(printf ,tgsd_no_%s prior local regions time_scan channel_scan)
      grid --suite lite --track new-people --preset small --scales 4 --methods "$ablations" ;;
    mmi-folds) grid --grid mmi_folds ;;
    transfer)
      grid --grid transfer --data "eegmat=$data/eegmat" --seeds 0,1,2,3,4 --set excerpt_s=0 \
        --methods adaptive,ridge,spline_tuned,spline,neighbours,min_norm ;;
    mmi-window-layouts) grid --grid adaptive --splits window --seeds 0 --set excerpt_s=0 ;;
    *) echo "Unknown folder $folder." >&2; exit 2 ;;
  esac
done
