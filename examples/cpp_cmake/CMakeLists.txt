# python -m codegen build ct_ldbb
# python -m codegen build pm_ldbb --precision single
# cmake -S examples/cpp_cmake -B build/fleet && cmake --build build/fleet && build/fleet/fleet
cmake_minimum_required(VERSION 3.13...3.31)
project(fleet LANGUAGES CXX)

set(EXPORTS "${CMAKE_CURRENT_SOURCE_DIR}/../../generated" CACHE PATH "The folder that holds ct_ldbb/ and pm_ldbb/")
add_subdirectory("${EXPORTS}/ct_ldbb" ct_ldbb)
add_subdirectory("${EXPORTS}/pm_ldbb" pm_ldbb)

add_executable(fleet main.cpp)
target_compile_features(fleet PRIVATE cxx_std_11)
target_link_libraries(fleet PRIVATE liftguard::ct_ldbb liftguard::pm_ldbb)
