#include "deploy/ctl/json.h"

#include <fmt/format.h>
#include <google/protobuf/message.h>

namespace redoubt::ctl {
namespace {

using google::protobuf::FieldDescriptor;
using google::protobuf::Message;

std::string SingleValue(const Message& message, const FieldDescriptor* field) {
  const auto& in = *message.GetReflection();
  if (field->has_presence() && !in.HasField(message, field)) return "null";
  switch (field->cpp_type()) {
    case FieldDescriptor::CPPTYPE_BOOL:
      return in.GetBool(message, field) ? "true" : "false";
    case FieldDescriptor::CPPTYPE_INT64:
      return std::to_string(in.GetInt64(message, field));
    case FieldDescriptor::CPPTYPE_UINT32:
      return std::to_string(in.GetUInt32(message, field));
    case FieldDescriptor::CPPTYPE_UINT64:
      return std::to_string(in.GetUInt64(message, field));
    case FieldDescriptor::CPPTYPE_DOUBLE:
      return fmt::format("{}", in.GetDouble(message, field));
    case FieldDescriptor::CPPTYPE_STRING:
      return JsonString(in.GetString(message, field));
    case FieldDescriptor::CPPTYPE_MESSAGE:
      return ToJson(in.GetMessage(message, field));
    default:
      return "null";  // The operator service uses no other type.
  }
}

// Its lists hold only strings or messages.
std::string List(const Message& message, const FieldDescriptor* field) {
  const auto& in = *message.GetReflection();
  std::string json = "[";
  for (int i = 0; i < in.FieldSize(message, field); ++i) {
    if (i > 0) json += ',';
    json += field->cpp_type() == FieldDescriptor::CPPTYPE_STRING
                ? JsonString(in.GetRepeatedString(message, field, i))
                : ToJson(in.GetRepeatedMessage(message, field, i));
  }
  return json + "]";
}

}  // namespace

std::string JsonString(std::string_view text) {
  std::string json = "\"";
  for (const char c : text) {
    if (c == '"' || c == '\\') json += '\\';
    json +=
        static_cast<unsigned char>(c) < ' ' ? fmt::format("\\u{:04x}", int{c}) : std::string(1, c);
  }
  return json + '"';
}

std::string ToJson(const Message& message) {
  std::string json = "{";
  for (int i = 0; i < message.GetDescriptor()->field_count(); ++i) {
    const FieldDescriptor* field = message.GetDescriptor()->field(i);
    json += fmt::format("{}{}:{}", i > 0 ? "," : "", JsonString(field->name()),
                        field->is_repeated() ? List(message, field) : SingleValue(message, field));
  }
  return json + "}";
}

}  // namespace redoubt::ctl
