cmake_minimum_required(VERSION 3.16)
project(click LANGUAGES CXX)

find_package(geoseg 0.2 REQUIRED)
add_executable(click click.cpp)
target_link_libraries(click PRIVATE geoseg::geoseg)
target_compile_features(click PRIVATE cxx_std_11)

# An installed geoseg also has a static library. The wheel does not.
if(TARGET geoseg::static)
  add_executable(click_static click.cpp)
  target_link_libraries(click_static PRIVATE geoseg::static)
  target_compile_features(click_static PRIVATE cxx_std_11)
endif()
