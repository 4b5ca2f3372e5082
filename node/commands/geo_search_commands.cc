// Finding the places in a circle, a box or a polygon: GEOSEARCH and the older GEORADIUS forms.
#include <algorithm>
#include <string>
#include <vector>

#include "node/commands/collections.h"
#include "node/commands/families.h"
#include "node/commands/geo_support.h"
#include "node/commands/sorted_set_support.h"
#include "node/structures/geo_polygon.h"

namespace redoubt {
namespace {

// How a command is spelled.
struct Syntax {
  // Where it names its centre: by position in the GEORADIUS forms, or by keyword.
  enum class Center { kPoint, kMember, kKeyword } center;
  bool may_store;

  bool has_keywords() const { return center == Center::kKeyword; }
};

enum class Order { kUnsorted, kNearestFirst, kFarthestFirst };

struct Query {
  GeoPoint center;
  bool from_member = false;
  bool from_point = false;
  // In the query's unit. A circle has only a radius.
  std::optional<double> radius;
  std::optional<std::pair<double, double>> box;
  double meters_per_unit = 1;
  // In the place of both the centre and the size.
  std::optional<GeoPolygon> polygon;

  Order order = Order::kUnsorted;
  size_t limit = SIZE_MAX;
  bool any = false;
  bool with_distance = false;
  bool with_hash = false;
  bool with_coordinates = false;
  std::optional<std::string_view> destination;
  bool store_distance = false;

  size_t extras() const { return size_t{with_distance} + with_hash + with_coordinates; }
  GeoArea Area() const {
    if (!box) return GeoArea::Circle(center, *radius * meters_per_unit);
    return GeoArea::Box(center, box->first * meters_per_unit, box->second * meters_per_unit);
  }
};

// Reads a query. The centre may be a member, so it needs the set, if there is one.
class QueryParser {
 public:
  QueryParser(ArgParser& args, Syntax syntax, const SortedSetValue* set, Query& query)
      : args_(args), syntax_(syntax), set_(set), query_(query) {}

  Status Parse(std::string_view command) {
    if (syntax_.center == Syntax::Center::kMember && set_ == nullptr) {
      args_.Take(3);  // Redis does not look at them either.
    } else if (!syntax_.has_keywords()) {
      syntax_.center == Syntax::Center::kPoint ? ReadPoint() : ReadMember();
      ReadRadius();
    }
    while (ReadOutputOption() || (syntax_.has_keywords() ? ReadAreaOption() : ReadStoreOption())) {
      continue;
    }
    REDOUBT_TRY(args_.Finish());
    return CheckCombination(command);
  }

 private:
  bool Option(std::string_view word, size_t values) {
    return args_.remaining() > values && args_.Keyword(word);
  }

  void ReadPoint() {
    query_.from_point = true;
    query_.center = ReadGeoPoint(args_);
  }

  void ReadMember() {
    query_.from_member = true;
    const std::string_view member = args_.String();
    if (set_ == nullptr) return;
    const std::optional<double> score = set_->Score(member);
    if (!score) args_.Fail(ErrorText{"ERR could not decode requested zset member"});
    query_.center = DecodeGeohash(score.value_or(0));
  }

  void ReadRadius() {
    query_.radius = args_.Double({"ERR need numeric radius"});
    if (*query_.radius < 0) args_.Fail(ErrorText{"ERR radius cannot be negative"});
    query_.meters_per_unit = ReadMetersPerUnit(args_);
  }

  void ReadBox() {
    const double width = args_.Double({"ERR need numeric width"});
    const double height = args_.Double({"ERR need numeric height"});
    if (width < 0 || height < 0) args_.Fail(ErrorText{"ERR height or width cannot be negative"});
    query_.box = {width, height};
    query_.meters_per_unit = ReadMetersPerUnit(args_);
  }

  void ReadPolygon() {
    const int64_t count = args_.Integer({"ERR invalid number of vertices"});
    if (count < 3 || std::cmp_greater(count, args_.remaining() / 2))
      return args_.Fail(ErrorText{"ERR GEOSEARCH BYPOLYGON must have at least 3 vertices"});
    std::vector<GeoPoint> vertices(count);
    for (GeoPoint& vertex : vertices) vertex = ReadGeoPoint(args_);
    query_.polygon.emplace(std::move(vertices));
  }

  // Each of these says whether it took an option.
  bool ReadOutputOption() {
    if (args_.Keyword("withdist")) {
      query_.with_distance = true;
    } else if (args_.Keyword("withhash")) {
      query_.with_hash = true;
    } else if (args_.Keyword("withcoord")) {
      query_.with_coordinates = true;
    } else if (args_.Keyword("any")) {
      query_.any = true;
    } else if (args_.Keyword("asc")) {
      query_.order = Order::kNearestFirst;
    } else if (args_.Keyword("desc")) {
      query_.order = Order::kFarthestFirst;
    } else if (Option("count", 1)) {
      const int64_t count = args_.Integer();
      if (count <= 0) args_.Fail(ErrorText{"ERR COUNT must be > 0"});
      query_.limit = static_cast<size_t>(count);
    } else {
      return false;
    }
    return true;
  }

  bool ReadAreaOption() {
    const bool has_center_or_size =
        query_.from_point || query_.from_member || query_.radius || query_.box;
    if (syntax_.may_store && args_.Keyword("storedist")) {
      query_.store_distance = true;
    } else if (!has_center_or_size && Option("bypolygon", 2)) {
      ReadPolygon();
    } else if (query_.polygon) {
      return false;
    } else if (!query_.from_point && Option("frommember", 1)) {
      ReadMember();
    } else if (!query_.from_member && Option("fromlonlat", 2)) {
      ReadPoint();
    } else if (!query_.box && Option("byradius", 2)) {
      ReadRadius();
    } else if (!query_.radius && Option("bybox", 3)) {
      ReadBox();
    } else {
      return false;
    }
    return true;
  }

  bool ReadStoreOption() {
    if (!syntax_.may_store) return false;
    const bool distance = Option("storedist", 1);
    if (!distance && !Option("store", 1)) return false;
    query_.store_distance = distance;
    query_.destination = args_.String();
    return true;
  }

  Status CheckCombination(std::string_view command) const {
    if (query_.destination && query_.extras() > 0) {
      return Error("ERR {} is not compatible with WITHDIST, WITHHASH and WITHCOORD options",
                   syntax_.has_keywords() ? "GEOSEARCHSTORE" : "STORE option in GEORADIUS");
    }
    const bool needs_area = syntax_.has_keywords() && !query_.polygon;
    if (needs_area && !query_.from_member && !query_.from_point) {
      return Error("ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for {}", command);
    }
    if (needs_area && !query_.radius && !query_.box) {
      return Error("ERR exactly one of BYRADIUS and BYBOX can be specified for {}", command);
    }
    if (query_.any && query_.limit == SIZE_MAX) {
      return Error("ERR the ANY argument requires COUNT argument");
    }
    return Ok();
  }

  ArgParser& args_;
  Syntax syntax_;
  const SortedSetValue* set_;
  Query& query_;
};

struct Match {
  std::string member;
  double geohash;
  double distance;  // In the query's unit.
};

// In geohash order.
std::vector<Match> FindMatches(const SortedSetValue& set, const Query& query, const auto& area) {
  const size_t enough = query.any ? query.limit : SIZE_MAX;
  std::vector<Match> matches;
  for (const GeohashRange& cells : area.Cover()) {
    const RankRange ranks = set.RanksBetween(ScoreBound{static_cast<double>(cells.begin)},
                                             ScoreBound{static_cast<double>(cells.end), true});
    const bool more = set.VisitWhile(ranks, [&](std::string_view member, double score) {
      if (const std::optional<double> meters = area.DistanceIfInside(DecodeGeohash(score))) {
        matches.push_back({std::string(member), score, *meters / query.meters_per_unit});
      }
      return matches.size() < enough;
    });
    if (!more) break;
  }
  return matches;
}

void SortAndLimit(std::vector<Match>& matches, const Query& query) {
  // COUNT without ANY means the nearest.
  if (query.order == Order::kUnsorted && (query.limit == SIZE_MAX || query.any)) return;
  const double sign = query.order == Order::kFarthestFirst ? -1 : 1;
  const auto before = [sign](const Match& a, const Match& b) {
    if (a.distance != b.distance) return sign * a.distance < sign * b.distance;
    return ScoredMember{a.geohash, a.member} < ScoredMember{b.geohash, b.member};
  };
  if (query.limit < matches.size()) {
    const auto cut = matches.begin() + static_cast<ptrdiff_t>(query.limit);
    std::nth_element(matches.begin(), cut, matches.end(), before);
    matches.erase(cut, matches.end());
  }
  std::sort(matches.begin(), matches.end(), before);
}

void ReplyMatches(RespWriter& reply, std::span<const Match> matches, const Query& query) {
  reply.Array(matches.size());
  for (const Match& match : matches) {
    if (query.extras() > 0) reply.Array(1 + query.extras());
    reply.Bulk(match.member);
    if (query.with_distance) ReplyDistance(reply, match.distance);
    if (query.with_hash) reply.Integer(static_cast<int64_t>(match.geohash));
    if (query.with_coordinates) ReplyGeoPoint(reply, DecodeGeohash(match.geohash));
  }
}

// Another server might break ties or round differently, so replicas get the result itself.
void ReplicateResult(CommandContext& ctx, std::string_view key,
                     std::span<const ScoredMember> members) {
  constexpr size_t kBatch = 64;
  ctx.ReplicateAs({"DEL", key});
  std::array<NumberBuffer, kBatch> scores;
  std::vector<std::string_view> command;
  for (size_t first = 0; first < members.size(); first += kBatch) {
    command.assign({"ZADD", key});
    for (size_t i = first; i < std::min(first + kBatch, members.size()); ++i) {
      command.push_back(FormatDouble(members[i].score, scores[i - first]));
      command.push_back(members[i].member);
    }
    ctx.ReplicateAs(command);
  }
}

void StoreMatches(CommandContext& ctx, std::span<const Match> matches, const Query& query,
                  std::string_view event) {
  std::vector<ScoredMember> members;
  members.reserve(matches.size());
  for (const Match& match : matches) {
    members.push_back({query.store_distance ? match.distance : match.geohash, match.member});
  }
  StoreResult(ctx, *query.destination, MakeSortedSet(members, ctx.limits()), Event::kSortedSet,
              event);
  if (ctx.replicating() && ctx.replicates_verbatim())
    ReplicateResult(ctx, *query.destination, members);
}

Status Search(CommandContext& ctx, ArgParser& args, Syntax syntax) {
  Query query;
  if (syntax.has_keywords() && syntax.may_store) query.destination = args.String();
  REDOUBT_TRY_ASSIGN(const SortedSetValue* set, ctx.db().Read<SortedSetValue>(args.String()));
  REDOUBT_TRY(QueryParser(args, syntax, set, query).Parse(ctx.args()[0]));
  std::vector<Match> matches;
  if (set != nullptr) {
    matches = query.polygon ? FindMatches(*set, query, *query.polygon)
                            : FindMatches(*set, query, query.Area());
  }
  SortAndLimit(matches, query);
  if (query.destination) {
    StoreMatches(ctx, matches, query, syntax.has_keywords() ? "geosearchstore" : "georadiusstore");
  } else {
    ReplyMatches(ctx.reply(), matches, query);
  }
  return Ok();
}

template <Syntax::Center kCenter, bool kMayStore>
Status SearchAs(CommandContext& ctx, ArgParser& args) {
  return Search(ctx, args, {kCenter, kMayStore});
}

constexpr uint16_t kOverwrite = key::kOW | key::kUpdate;
constexpr KeySpec kGeoSearchRead = KeyAt(1, key::kRO | key::kAccess);

constexpr std::array<KeySpec, 3> StoreOptionsFrom(int index) {
  return {kGeoSearchRead, KeysAfter("STORE", index, kOverwrite),
          KeysAfter("STOREDIST", index, kOverwrite)};
}

// clang-format off
constexpr CommandSpec kGeoSearchCommands[] = {
    {"georadius", -6, kWrite | kDenyOom, acl::kGeo, StoreOptionsFrom(6),
     SearchAs<Syntax::Center::kPoint, true>, "Finds or stores the places around a point."},
    {"georadius_ro", -6, kReadOnly, acl::kGeo, {kGeoSearchRead},
     SearchAs<Syntax::Center::kPoint, false>, "Finds the places around a point."},
    {"georadiusbymember", -5, kWrite | kDenyOom, acl::kGeo, StoreOptionsFrom(5),
     SearchAs<Syntax::Center::kMember, true>, "Finds or stores the places around a member."},
    {"georadiusbymember_ro", -5, kReadOnly, acl::kGeo, {kGeoSearchRead},
     SearchAs<Syntax::Center::kMember, false>, "Finds the places around a member."},
    {"geosearch", -7, kReadOnly, acl::kGeo, {kGeoSearchRead},
     SearchAs<Syntax::Center::kKeyword, false>, "Finds the places in a circle, a box or a polygon."},
    {"geosearchstore", -8, kWrite | kDenyOom, acl::kGeo,
     {KeyAt(1, kOverwrite), KeyAt(2, key::kRO | key::kAccess)},
     SearchAs<Syntax::Center::kKeyword, true>, "Stores the places in a circle, a box or a polygon."},
};
// clang-format on

}  // namespace

CommandFamily GeoSearchCommands() { return {"geo", kGeoSearchCommands}; }

}  // namespace redoubt
