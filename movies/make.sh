#!/bin/sh
# Run each bundled scenario into runs/previews, and draw its preview here. Takes a few minutes.
set -eu
cd "$(dirname "$0")/.."

preview() {  # scenario, width in pixels, fields
    biofilm-abm run "$1" --out "runs/previews/$1" --force --no-movie
    biofilm-abm render "runs/previews/$1" --out "movies/$1.gif" --width "$2" --fields "$3"
}

preview colony 720 allocation:fermentation,glucose,oxygen,exchange:product
preview ecoli_colony 760 biomass,oxygen,acetate,exchange:acetate
preview plate 720 biomass,nutrient
preview ecoli_core 400 biomass,exchange:acetate
preview colony_3d 720 biomass,oxygen,exchange:product
preview cheaters 560 biomass,exchange:product
preview mutualism 520 biomass,exchange:leucine
preview ecoli_pair 600 biomass
preview branching 360 dead_biomass
preview dish 440 biomass,exchange:product
preview film 400 biomass,exchange:product
preview nitrifying_film 640 biomass:heterotrophs,biomass:nitrifiers,dead_biomass,oxygen
preview disc_diffusion 480 biomass
preview antibiotic_film 600 biomass,dead_biomass,food,drug
preview two_node 640 biomass,product

for p in egalitarian nash elitist; do
    biofilm-abm run colony --set control.p=$p --out runs/previews/$p --force --no-movie
done
biofilm-abm render runs/previews/egalitarian runs/previews/nash runs/previews/elitist --out docs/images/regimes.png \
    --width 1100 --fields allocation:fermentation,allocation:product_oxidation,exchange:product
