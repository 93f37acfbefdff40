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
endif()
# The kernels use the vector types of GCC and Clang.
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  set(missing "C++ compiler that suits the kernels: GCC, Clang or clang-cl")
elseif(NOT EXISTS "${Python_INCLUDE_DIR}/Python.h")
  set(missing "Python.h, which is in a package such as python3-dev or python3-devel")
endif()
if(missing)
  if(HSS_STRICT)
    message(FATAL_ERROR "Found no ${missing}.")
  endif()
  # pip hides this warning, so the package repeats it. For a build that fails further
  # on, see pyproject.toml.
  message(WARNING "Found no ${missing}. scipy_hss will use NumPy.")
  file(WRITE "${CMAKE_BINARY_DIR}/_unbuilt.py" "MISSING = '${missing}'\n")
  install(FILES "${CMAKE_BINARY_DIR}/_unbuilt.py" DESTINATION scipy_hss/_kernels)
  return()
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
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
  set(flags ${ARGN} -ffp-contract=fast -fno-math-errno -Wall -Wextra -Wshadow)
  if(MSVC)
    list(TRANSFORM flags PREPEND /clang:)
  endif()
  target_compile_options(${target} PRIVATE ${flags})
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
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" is_x86_64)
# MinGW's GCC misaligns AVX registers on the stack (its bug 54412).
if(is_x86_64 AND NOT (MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"))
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
