// Maps planar scans with MRPT or OctoMap, once for each line on standard input, and prints the seconds
// taken and the numbers of occupied and free cells. Scans are converted before the clock starts.
//
// Usage: peers mrpt|octomap SCANS RESOLUTION
// SCANS holds float64: the numbers of scans and beams, the angle of the first beam and the step,
// then for each scan x, y, yaw and its ranges (infinite for no return).
#include <mrpt/maps/COccupancyGridMap2D.h>
#include <mrpt/obs/CObservation2DRangeScan.h>
#include <mrpt/poses/CPose3D.h>
#include <octomap/OcTree.h>

#include <ctime>
#include <cmath>
#include <fstream>
#include <iostream>
#include <string>
#include <vector>

struct Scan {
  double x, y, yaw;
  std::vector<double> ranges;
};

struct Log {
  double first_angle, step;
  std::vector<Scan> scans;
};

static double seconds_since(std::clock_t start) {
  return double(std::clock() - start) / CLOCKS_PER_SEC;
}

static Log read_log(const char* path) {
  std::ifstream file(path, std::ios::binary);
  auto next = [&file] {
    double value;
    file.read(reinterpret_cast<char*>(&value), sizeof value);
    return value;
  };
  const size_t n_scans = next(), n_beams = next();
  Log log{next(), next(), std::vector<Scan>(n_scans)};
  for (Scan& scan : log.scans) {
    scan = {next(), next(), next(), std::vector<double>(n_beams)};
    for (double& range : scan.ranges) range = next();
  }
  return log;
}

static void serve_mrpt(const Log& log, double resolution) {
  std::vector<mrpt::obs::CObservation2DRangeScan> observations(log.scans.size());
  std::vector<mrpt::poses::CPose3D> poses;
  for (size_t i = 0; i < log.scans.size(); ++i) {
    const Scan& scan = log.scans[i];
    auto& observation = observations[i];
    observation.aperture = log.step * (scan.ranges.size() - 1);
    observation.rightToLeft = true;
    observation.maxRange = 80;
    observation.resizeScan(scan.ranges.size());
    for (size_t beam = 0; beam < scan.ranges.size(); ++beam) {
      const bool valid = std::isfinite(scan.ranges[beam]);
      observation.setScanRange(beam, valid ? scan.ranges[beam] : 0);
      observation.setScanRangeValidity(beam, valid);
    }
    // MRPT centres the beams on the heading.
    poses.emplace_back(scan.x, scan.y, 0, scan.yaw + log.first_angle + observation.aperture / 2, 0, 0);
  }
  for (std::string line; std::getline(std::cin, line);) {
    const auto start = std::clock();
    // Given its bounds beforehand, MRPT spends no time on growing.
    mrpt::maps::COccupancyGridMap2D map(-25, 25, -30, 20, resolution);
    map.insertionOptions.maxDistanceInsertion = 80;
    map.insertionOptions.considerInvalidRangesAsFreeSpace = false;
    map.insertionOptions.wideningBeamsWithDistance = false;
    for (size_t i = 0; i < observations.size(); ++i) map.insertObservation(observations[i], poses[i]);
    const double seconds = seconds_since(start);
    size_t occupied = 0, free = 0;
    for (unsigned row = 0; row < map.getSizeY(); ++row)
      for (unsigned column = 0; column < map.getSizeX(); ++column) {
        occupied += map.getCell(column, row) < 0.49f;  // MRPT holds the probability of free.
        free += map.getCell(column, row) > 0.51f;
      }
    std::cout << seconds << ' ' << occupied << ' ' << free << std::endl;
  }
}

static void serve_octomap(const Log& log, double resolution) {
  const float z = resolution / 2;
  std::vector<octomap::Pointcloud> clouds(log.scans.size());
  for (size_t i = 0; i < log.scans.size(); ++i) {
    const Scan& scan = log.scans[i];
    for (size_t beam = 0; beam < scan.ranges.size(); ++beam) {
      const double angle = scan.yaw + log.first_angle + beam * log.step, range = scan.ranges[beam];
      if (std::isfinite(range))
        clouds[i].push_back(scan.x + range * std::cos(angle), scan.y + range * std::sin(angle), z);
    }
  }
  for (std::string line; std::getline(std::cin, line);) {
    const auto start = std::clock();
    octomap::OcTree tree(resolution);
    for (size_t i = 0; i < clouds.size(); ++i)
      tree.insertPointCloud(clouds[i], octomap::point3d(log.scans[i].x, log.scans[i].y, z));
    const double seconds = seconds_since(start);
    size_t occupied = 0, free = 0;
    for (auto leaf = tree.begin_leafs(); leaf != tree.end_leafs(); ++leaf) ++(tree.isNodeOccupied(*leaf) ? occupied : free);
    std::cout << seconds << ' ' << occupied << ' ' << free << std::endl;
  }
}

int main(int argc, char** argv) {
  if (argc != 4) return std::cerr << "usage: peers mrpt|octomap SCANS RESOLUTION\n", 2;
  (std::string(argv[1]) == "mrpt" ? serve_mrpt : serve_octomap)(read_log(argv[2]), std::stod(argv[3]));
}
