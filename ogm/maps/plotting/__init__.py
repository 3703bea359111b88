"""Pictures of maps. These modules import no map class, and they alone among the maps' need matplotlib."""
