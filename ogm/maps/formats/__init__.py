"""Map files. These modules import no map class: `ogm.maps.load` constructs the maps."""
