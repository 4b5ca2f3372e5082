# libFuzzer targets. Only the fuzz preset links them; other builds compile them, so they stay sound.
set(config ${PROJECT_SOURCE_DIR}/node/engine/config)

foreach(name resp listpack rdb aof config receipts proxy)
  if(REDOUBT_SANITIZE MATCHES fuzzer)
    add_executable(fuzz-${name} ${name}_fuzzer.cc)
    target_link_options(fuzz-${name} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(fuzz-${name} OBJECT ${name}_fuzzer.cc)
    target_compile_options(fuzz-${name} PRIVATE -O0)
  endif()
  target_link_libraries(fuzz-${name} PRIVATE redoubt_formats)
endforeach()
target_link_libraries(fuzz-receipts PRIVATE redoubt_receipts)

# Not the whole server, which would bring gRPC with it.
if(REDOUBT_SANITIZE MATCHES fuzzer)
  target_sources(fuzz-config PRIVATE
    ${config}/directives.cc ${config}/directive_table.cc ${config}/normalizers.cc)
  set(proxy ${PROJECT_SOURCE_DIR}/sentinel/proxy)
  target_sources(fuzz-proxy PRIVATE ${proxy}/channel.cc ${proxy}/plain_channel.cc
    ${proxy}/request_log.cc ${proxy}/session_channel.cc)
endif()
