# add_subdirectory(this folder), then target_link_libraries(your_firmware PRIVATE pyembedpq::pq).
cmake_minimum_required(VERSION 3.13)
project(pq LANGUAGES C)

# The source tree has a folder for each subject, and an export is flat. Includes name no folder.
file(GLOB PQ_SOURCES CONFIGURE_DEPENDS pq_*.c */pq_*.c */internal/pq_*.c)
file(GLOB PQ_HEADERS CONFIGURE_DEPENDS */pq_*.h */internal/pq_*.h)
set(PQ_FOLDERS "${CMAKE_CURRENT_SOURCE_DIR}")
foreach(header IN LISTS PQ_HEADERS)
  get_filename_component(folder "${header}" DIRECTORY)
  list(APPEND PQ_FOLDERS "${folder}")
endforeach()
list(REMOVE_DUPLICATES PQ_FOLDERS)

add_library(pq STATIC ${PQ_SOURCES})
add_library(pyembedpq::pq ALIAS pq)
target_include_directories(pq PUBLIC ${PQ_FOLDERS})
target_compile_features(pq PUBLIC c_std_99)

if(MSVC) # cl and clang-cl; pq_compiler.h turns off their fused multiply-adds
  target_compile_options(pq PRIVATE /fp:precise)
elseif(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  # These follow the project's own flags, so they win. The first is public because scaling a sample
  # in the caller must round as it does on the host. Sections let --gc-sections drop unused kernels.
  target_compile_options(pq
    PUBLIC -ffp-contract=off
    PRIVATE -fno-fast-math -ffunction-sections -fdata-sections)
  # With no build type CMake does not optimise, and the kernels take several times as long. A level
  # that the project chooses, in its flags or its options, stands.
  get_target_property(PQ_OPTIONS pq COMPILE_OPTIONS)
  if(NOT " ${CMAKE_C_FLAGS};${PQ_OPTIONS}" MATCHES "[ ;:]-O")
    target_compile_options(pq PRIVATE "$<$<CONFIG:>:-O2>")
  endif()
else()
  message(WARNING "Turn off fused multiply-adds for this compiler, and check with pq_selftest().")
endif()
