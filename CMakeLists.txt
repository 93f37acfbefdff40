# The compiled kernels: one source, and one extension module for each instruction set.
# Separate modules keep the linker from mixing their inline functions.
cmake_minimum_required(VERSION 3.18)
project(scipy_hss LANGUAGES NONE)

option(HSS_STRICT "Fail without a compiler, and on any warning" OFF)
option(HSS_SANITIZE "Check addresses and undefined behaviour" OFF)

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(Python COMPONENTS Interpreter Development.Module)
endif()
# The kernels use the vector types of GCC and Clang.
if(NOT Python_FOUND OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  if(HSS_STRICT)
    message(FATAL_ERROR "The kernels need GCC or Clang, and Python's headers.")
  endif()
  message(WARNING "No GCC or Clang, or no Python headers: scipy_hss will use NumPy.")
  return()
endif()

execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
set(CMAKE_CXX_STANDARD 17)

function(add_kernels name)
  set(target _lanes_${name})
  nanobind_add_module(${target} NOMINSIZE NB_SUPPRESS_WARNINGS
    scipy_hss/_kernels/cpp/module.cpp)
  target_link_libraries(${target} PRIVATE Threads::Threads)
  target_compile_definitions(${target} PRIVATE HSS_NAME=${target})
  # Fusing a product with a sum only rounds less. Nothing is reordered.
  target_compile_options(${target} PRIVATE
    ${ARGN} -ffp-contract=fast -fno-math-errno -Wall -Wextra -Wshadow)
  if(HSS_STRICT)
    target_compile_options(${target} PRIVATE -Werror)
  endif()
  if(HSS_SANITIZE)
    set(checks -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${target} PRIVATE ${checks} -O1)
    target_link_options(${target} PRIVATE ${checks})
  endif()
  install(TARGETS ${target} LIBRARY DESTINATION scipy_hss/_kernels)
endfunction()

add_kernels(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 -mavx2 -mfma)
  # An editable install stays on its machine, and need not wait for what cannot run there.
  set(has_avx512 TRUE)
  if(SKBUILD_STATE STREQUAL "editable" AND NOT HSS_STRICT AND EXISTS /proc/cpuinfo)
    file(STRINGS /proc/cpuinfo has_avx512 REGEX "avx512f" LIMIT_COUNT 1)
  endif()
  if(has_avx512)
    add_kernels(avx512 -mavx512f -mavx512dq -mfma)
  endif()
endif()
